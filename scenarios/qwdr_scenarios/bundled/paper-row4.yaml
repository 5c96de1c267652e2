# The paper's network with the delay targets in row 4 of its Table I.
# Fitted, not from the paper: bandwidth / noise, and the gain of link 9-10 (docs/explanation/paper.md).
version: 1
name: paper-row4
slots: 100000
warmup: 0
seed: 1
policy: {name: qwdr, alpha: 0.0001, cycles: 15, k0: 0.01, a1: 0.2, a2: 2}
channel: {model: rayleigh, bandwidth: 7180, noise: 10000}
nodes:
  - {id: 1, x: 0.8, y: 0.9}
  - {id: 2, x: 0.6, y: 0.5}
  - {id: 3, x: 0.8, y: 0.5}
  - {id: 4, x: 0.6, y: 0.3}
  - {id: 5, x: 1.075, y: 0.45}
  - {id: 6, x: 0.86, y: 0.25}
  - {id: 7, x: 0.3, y: 0.9}
  - {id: 8, x: 0.4, y: 0.7}
  - {id: 9, x: 0.1, y: 0.7}
  - {id: 10, x: 0.01, y: 0.35}
  - {id: 11, x: 0.51, y: 0.1}
  - {id: 12, x: 0.7, y: 0.15}
  - {id: 13, x: 0.1, y: 0.2}
  - {id: 14, x: 1.075, y: 0.2}
  - {id: 15, x: 0.95, y: 0.1}
links:
  - {from: 1, to: 2}
  - {from: 1, to: 3}
  - {from: 1, to: 5}
  - {from: 2, to: 4}
  - {from: 2, to: 8}
  - {from: 3, to: 4}
  - {from: 3, to: 5}
  - {from: 3, to: 6}
  - {from: 4, to: 9}
  - {from: 4, to: 11}
  - {from: 5, to: 6}
  - {from: 5, to: 14}
  - {from: 6, to: 12}
  - {from: 7, to: 8}
  - {from: 7, to: 9}
  - {from: 9, to: 10, gain: 1.15}
  - {from: 10, to: 13}
  - {from: 11, to: 12}
  - {from: 11, to: 13}
  - {from: 12, to: 15}
  - {from: 14, to: 15}
flows:
  - {name: F10, route: [7, 9, 10], arrivals: {process: poisson, rate: 3.74}, target_delay: 150}
  - {name: F4, route: [7, 8, 2, 4], arrivals: {process: poisson, rate: 2.5}}
  - {name: F11, route: [1, 2, 4, 11], arrivals: {process: poisson, rate: 2.5}, target_delay: 150}
  - {name: F13, route: [9, 10, 13], arrivals: {process: poisson, rate: 2.5}}
  - {name: F12, route: [1, 3, 6, 12], arrivals: {process: poisson, rate: 2.5}}
  - {name: F15, route: [5, 14, 15], arrivals: {process: poisson, rate: 2.5}}
  - {name: F6, route: [5, 3, 6], arrivals: {process: poisson, rate: 3.8}, target_delay: 45}
