# The best boxes.
resolution: 11
window: 4.3
iterations: 6
distractors: 8
