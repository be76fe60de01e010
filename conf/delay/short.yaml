instant: 0
late: [0, 1]
spread: [1/3, 1/3, 1/3]
