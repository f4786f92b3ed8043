"""Every threshold of validation, with its false-alarm rate or its origin.

A rate holds for Gaussian errors. "By trial" marks a figure that no theory fixes: it was set on the simulators' random
rigs and on measured records, and benchmarks/random_loops.py shows what a change to it does.
"""

# The gate. A valid gain is to explain 90 % of the true response, so these shares of the response's power divide a
# budget of 10 %. Deviations add as amplitudes: the first two at their limits make 8 %.
MOST_BIAS = 0.02  # by which the model differs from a long regression, beyond chance
MOST_SCATTER = 0.02  # of that regression; by trial, the error of a model that passes is usually a quarter of it
MOST_DISTORTION = 0.06  # a linear model's response depends on the level by about as much
KEPT_SLACK = 1.6  # hysteresis, by trial: a trusted rig's limits are wider, or one near a limit would flap
CHANCE_SCATTERS = 2.0  # times its mean, that a right model's error power reaches by chance at one sharp mode
SIGNIFICANT = 3.5  # standard deviations of a complex error: exp(-3.5^2), or 5e-6 at each frequency
MOST_LOCAL_ERROR = 0.8  # relative, at any one frequency; a mode that is missing makes it nearly 1
RINGING_CYCLES = 100  # in which the sharpest mode to be expected decays by e: a damping of 0.16 %, as of bare steel
FALSE_PEAK = 1e-2  # that a flat spectrum shows a slow mode at one place; a false one only calls for more samples
FALSE_KEPT_PEAK = 1e-4  # of the same for a trusted rig, which is tested over and over and must not flap
MOST_UNPREDICTED = 0.1  # without inputs, log of the error power over the regression's: 5 % in amplitude
MOST_UNPINNED = 0.01  # without inputs, a mode's relative standard deviation; surveys match modes within 2 %
MOST_DROWNED = 0.02  # of the inputs and of the response, that may be given up to drift; as much as MOST_BIAS
DOUBT_DEVIATIONS = 2.0  # exp(-2^2), or 2 %, that a large response is taken for certain and is not

# The bound.
BOUND_DEVIATIONS = 2.5  # exp(-2.5^2), or 0.2 % at each frequency, of the 30 to 60 that the regression resolves
FALSE_ERROR_PEAK = 1e-2  # in all lines and outputs together; a false one only widens the bound there

# A first model, and a successor.
MOST_DOUBT = 0.08  # what MOST_BIAS and MOST_SCATTER make together; a first model gets no allowance for chance on top
LEAST_CYCLES = 30  # of the band's highest frequency; by trial
MOST_SWING = 0.005  # of the outputs' power, missed in a few cycles; by trial, a mode's first ones show more
MOST_UNSETTLED = 0.05  # between two fits in a row; no more than would refute either
OUTDONE = 0.4  # log of the error power that a new basis must save to be worth each controller's states; by trial

# Feedback.
FALSE_FEEDBACK = 1e-4  # of Granger's test
FALSE_KNOWN_FEEDBACK = 0.1  # of the same in a loop that is known, which ample dither all but hides from it
MOSTLY_ANSWERED = 0.95  # of the inputs' innovation; it only decides whether a refusal is called feedback or uncertain
LEAST_EXOGENOUS = 1e-3  # of the same: 30 dB down, an actuator's own noise or rounding can pass for dither
MOST_LOOP_DOUBT = 0.4  # in the loop's gain; a usual design keeps a distance of 0.5 from instability

# A model against fresh samples, as shares of the response's power beyond chance.
DRIFTED = 0.005  # a tenth of what refutes, so that the window shortens in good time
REFUTED = 0.05  # half the budget, as the other half may be hidden in the test's scatter
CHANGED = 0.25  # an amplitude off by half, which no drift reaches between two tests
MOVED = 0.02  # without inputs, of a mode's frequency: beyond that and its bandwidth, it refutes. Weather moves it less
SIGNIFICANT_MOVE = 4.5  # standard deviations, themselves estimated from 32 pieces: 1e-4
LEAST_PROMINENCE = 0.1  # of a tested mode over the errors, against the model's; by trial, a bias sets in below it
SUSPICIOUS = 2.0  # standard deviations of the error power: 2 %, and a false one costs only a second test
SIGNIFICANT_AFTER_JUMP = 3.0  # 1e-4 at each frequency, of the rare times that the innovations jump
LEAST_TESTED_LEVEL = 0.1  # of an input's usual size; 20 dB down, its own sensor's noise would bias the test

# A mode against its baseline.
SHIFT_DEVIATIONS = 4.0  # of its own scatter: 6e-5 for one window, and beyond the 1.4 that a daily cycle reaches
SHIFT_WINDOWS = 2.0  # for which it must stay beyond that, so that three sets of samples agree that share no row
LEAST_SHIFT = 1e-3  # of its frequency; one kelvin moves a steel structure's by a tenth of that

# Excitation.
LEAST_LEVEL = 0.03  # of an input's usual size: 30 dB down, it is at rest
DYNAMIC_RANGE = 1e-5  # of a spectrum; what lies 50 dB under its peak may be leakage
LEAST_LINES = 5  # n sines determine 2n parameters (Ljung 1999), too few here for two modes and a test
LEAST_INDEPENDENCE = 1e-4  # least eigenvalue of the inputs' correlation: they differ by 1 % in amplitude
IMPULSIVE = 20.0  # kurtosis; noise has 3, and a blow in a thousand rows some hundreds
LONGEST_PAUSE = 2.5  # times one that has recurred, which lets one blow be missed
NEW_LINE = 4.0  # times the most power that a frequency has had; noise exceeds its mean so with a chance of 2 %
MOST_NOVELTY = 0.25  # share of the inputs' power on such lines; by trial
NEW_LEVEL = 2.0  # times the extremes of the inputs' earlier power; by trial

# Innovations. Each limit is the higher of the Gaussian one and one from the rig's own past.
FALSE_BURST = 1e-11  # for each row: once in 12 years at 250 Hz
FALSE_RISE = 1e-8  # for each running mean: once in four months at ten a second
LEAST_SHORT_RISE, LEAST_LONG_RISE = 2.2, 1.6  # times their usual power; many outputs are not independent. By trial
BEYOND_RECORD = 2.0  # times the largest rise that the rig has shown; by trial
UNREMARKABLE = 0.01  # of the outputs' power: smaller errors cannot spend the gate's budget
OUTLYING, TAIL_POWER = 8.0, 7  # standard deviations (1e-15), and how that grows for tails like Student's
OUTLYING_INPUT = 5.0  # standard deviations (6e-7); it only names a suspect, which must then explain the jump
NOISE_RISE = 2.0  # times the usual power, in each of six stretches in a row, which no gust keeps up
SILENT = 0.5  # scatter of an output's response over its power; 25 times the samples would barely bring it to the gate
LEAST_RESPONSE = 1e-6  # of the strongest output's, each over its own power: 60 dB down, it is rounding
REVIVED = 3.0  # times the size that such an output had, or a third of it, as when it is plugged in; by trial
DEAD = 0.1  # of a channel's usual size, while the model says that it should move; by trial
