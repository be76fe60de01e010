instant: 0
uniform 0..1: {uniform: [0, 1]}
uniform 0..2: {uniform: [0, 2]}
uniform 0..3: {uniform: [0, 3]}
