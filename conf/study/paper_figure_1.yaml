description: "The paper's Figure 1: what delayed ARQ feedback gains over random scheduling"
grid:
  p: 0.87
  r: 0.1083
  N: 3
  delay: {uniform 0..2: [1/3, 1/3, 1/3]}
  policy: [genie, optimal, random]
  horizon: {start: 1, stop: 7, step: 1}
start: [0.3358, 0.1851, 0.5483]
