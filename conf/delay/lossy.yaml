instant: 0
lose 10%: {pmf: [1], loss: 0.1}
lose 30%: {pmf: [1], loss: 0.3}
