# Six nodes at 30% of capacity, whose agents miss a tenth of the control messages.
# docs/explanation/control-loss.md says what that does to each policy.
version: 1
name: control-loss
slots: 2000
seed: 1
control_loss: 0.1
policy: {name: qwdr}
channel: {model: rayleigh, bandwidth: 20, noise: 1}
nodes:
  - {id: a, x: 0, y: 1}
  - {id: b, x: 1, y: 1}
  - {id: c, x: 2, y: 1}
  - {id: d, x: 0, y: 0}
  - {id: e, x: 1, y: 0}
  - {id: f, x: 2, y: 0}
links:
  - {from: a, to: b}
  - {from: b, to: c}
  - {from: b, to: e}
  - {from: d, to: e}
  - {from: e, to: f}
flows:
  - {name: top, route: [a, b, c], arrivals: {process: poisson, rate: 2}}
  - {name: bottom, route: [d, e, f], arrivals: {process: poisson, rate: 2}}
  - {name: across, route: [c, b, e, d], arrivals: {process: poisson, rate: 1}}
