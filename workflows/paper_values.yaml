# The numbers printed by Murugesan, Schniter and Shroff in "Multiuser Scheduling in a Markov-modeled
# Downlink using Randomly Delayed ARQ Feedback". Their inputs are in the studies named paper_*.

figure_1: {gain_over_random: 49}

table_1:
  - {delay: row 1, optimal: 6.0707, greedy: 6.0696, pct_subopt: 0.0182}
  - {delay: row 2, optimal: 5.97, greedy: 5.9586, pct_subopt: 0.191}
  - {delay: row 3, optimal: 3.9933, greedy: 3.9914, pct_subopt: 0.0476}
  - {delay: row 4, optimal: 5.8934, greedy: 5.8854, pct_subopt: 0.1364}

three_users:
  - {better: 2.6368, greedy: 2.6141}
  - {better: 1.6155, greedy: 1.5454}

non_identical:
  - {greedy_minus_better: -0.0119}
  - {greedy_minus_better: -0.0452}

# `fitted` is not from the paper, which leaves out its initial beliefs. User i starts at a * b^i,
# with a and b fitted to the block's eight printed values by fit_paper_starts.py.
tables_2_to_4:
  - table: 2
    where: {N: 10, p: 0.5848, r: 0.3509}
    delay: [short_a, short_b, short_c, short_d]
    genie: [5.3908, 5.6547, 5.7867, 5.9187]
    greedy: [5.2912, 5.4281, 5.4987, 5.5712]
    pct_genie: [1.847, 4.0072, 4.9771, 5.8703]
    fitted: {a: 0.9232, b: 0.9486}
  - table: 2
    where: {N: 10, p: 0.6392, r: 0.2328}
    delay: [short_a, short_b, short_c, short_d]
    genie: [5.5279, 5.9195, 6.1152, 6.311]
    greedy: [5.2067, 5.4119, 5.5208, 5.6353]
    pct_genie: [5.8109, 8.5741, 9.7203, 10.707]
    fitted: {a: 0.9666, b: 0.9778}
  - table: 2
    where: {N: 20, p: 0.9148, r: 0.4309}
    delay: [short_a, short_b, short_c, short_d]
    genie: [8.8565, 8.9715, 9.029, 9.0865]
    greedy: [8.8254, 8.9291, 8.982, 9.0357]
    pct_genie: [0.3504, 0.4723, 0.5203, 0.5593]
    fitted: {a: 0.9684, b: 0.9581}
  - table: 2
    where: {N: 20, p: 0.3079, r: 0.2517}
    delay: [short_a, short_b, short_c, short_d]
    genie: [3.4487, 3.5525, 3.6043, 3.6562]
    greedy: [3.4371, 3.4661, 3.4807, 3.4955]
    pct_genie: [0.3368, 2.4315, 3.43, 4.3967]
    fitted: {a: 0.9895, b: 0.9627}
  - table: 3
    where: {N: 10, p: 0.2148, r: 0.11}
    delay: [long_a, long_b, long_c, long_d]
    genie: [2.0196, 2.1261, 2.2152, 2.3018]
    greedy: [2.0162, 2.0384, 2.0577, 2.0772]
    pct_genie: [0.1716, 4.1241, 7.1089, 9.7568]
    fitted: {a: 0.8269, b: 0.8991}
  - table: 3
    where: {N: 10, p: 0.6863, r: 0.4136}
    delay: [long_a, long_b, long_c, long_d]
    genie: [6.2768, 6.4895, 6.6375, 6.7764]
    greedy: [6.2571, 6.3813, 6.4743, 6.5677]
    pct_genie: [0.3131, 1.6663, 2.4587, 3.0792]
    fitted: {a: 0.9611, b: 0.7588}
  - table: 3
    where: {N: 20, p: 0.8822, r: 0.2816}
    delay: [long_a, long_b, long_c, long_d]
    genie: [8.0485, 8.3208, 8.4754, 8.6131]
    greedy: [7.9811, 8.188, 8.3186, 8.449]
    pct_genie: [0.8376, 1.5952, 1.8493, 1.9057]
    fitted: {a: 0.9861, b: 0.8249}
  - table: 3
    where: {N: 20, p: 0.712, r: 0.5713}
    delay: [long_a, long_b, long_c, long_d]
    genie: [7.0084, 7.0868, 7.1495, 7.2099]
    greedy: [7.0066, 7.0585, 7.1017, 7.1448]
    pct_genie: [0.0251, 0.3989, 0.6675, 0.9018]
    fitted: {a: 0.9693, b: 0.7527}
  - table: 4
    where: {N: 20, p: 0.6, r: 0.4}
    delay: [long_a, long_b, long_c, long_d]
    genie: [5.6342, 5.8068, 5.9357, 6.0584]
    greedy: [5.6232, 5.7105, 5.7797, 5.8494]
    pct_genie: [0.1953, 1.6592, 2.6283, 3.4499]
    fitted: {a: 0.9887, b: 0.5717}
  - table: 4
    where: {N: 20, p: 0.9, r: 0.1}
    delay: [long_a, long_b, long_c, long_d]
    genie: [7.9848, 8.3585, 8.5551, 8.7265]
    greedy: [7.7252, 8.0181, 8.1843, 8.3522]
    pct_genie: [3.252, 4.0726, 4.3347, 4.289]
    fitted: {a: 0.9885, b: 0.8088}
