# A half-loaded network on which policy qwdr makes one flow, f7, wait a hundred times too long.
version: 1
slots: 40000
warmup: 0
seed: 1
name: starved
policy: {name: qwdr}
channel: {model: rayleigh, bandwidth: 4, noise: 1}
nodes:
- {id: n0, x: 0.64, y: 0.08}
- {id: n2, x: 0.99, y: 0.62}
- {id: n3, x: 0.6, y: 0.68}
- {id: n4, x: 0.34, y: 0.47}
- {id: n5, x: 0.18, y: 0.6}
- {id: n6, x: 0.98, y: 0.38}
- {id: n7, x: 0.25, y: 0.27}
- {id: n8, x: 0.78, y: 0.95}
- {id: n9, x: 0.53, y: 0.61}
- {id: n10, x: 0.97, y: 0.81}
- {id: n11, x: 0.01, y: 0.4}
- {id: n12, x: 0.65, y: 0.24}
- {id: n13, x: 0.5, y: 0.46}
- {id: n16, x: 0.22, y: 0.94}
- {id: n17, x: 0.38, y: 0.28}
- {id: n19, x: 0.14, y: 0.93}
links:
- {from: n0, to: n13}
- {from: n2, to: n3}
- {from: n3, to: n4}
- {from: n3, to: n8}
- {from: n3, to: n10}
- {from: n4, to: n5}
- {from: n4, to: n7}
- {from: n4, to: n11}
- {from: n5, to: n13}
- {from: n5, to: n16}
- {from: n5, to: n17}
- {from: n5, to: n19}
- {from: n6, to: n12}
- {from: n9, to: n12}
flows:
- name: f0
  route: [n0, n13, n5, n19]
  arrivals: {process: poisson, rate: 0.55}
- name: f1
  route: [n17, n5, n16]
  arrivals: {process: poisson, rate: 0.55}
- name: f2
  route: [n10, n3, n4, n7]
  arrivals: {process: poisson, rate: 0.55}
- name: f3
  route: [n7, n4, n3, n2]
  arrivals: {process: poisson, rate: 0.55}
- name: f4
  route: [n16, n5, n4]
  arrivals: {process: poisson, rate: 0.55}
- name: f5
  route: [n8, n3, n4, n5]
  arrivals: {process: poisson, rate: 0.55}
- name: f6
  route: [n6, n12, n9]
  arrivals: {process: poisson, rate: 0.55}
- name: f7
  route: [n11, n4, n3]
  arrivals: {process: poisson, rate: 0.55}
