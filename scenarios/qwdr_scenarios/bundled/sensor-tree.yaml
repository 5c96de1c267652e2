# Nine sensors report to one sink over links that come and go, and an alarm has a delay target.
version: 1
name: sensor-tree
slots: 20000
seed: 1
slot_duration: 10ms
policy: {name: qwdr-adaptive}
channel: {model: markov, good_rate: 2, bad_rate: 0, mean_good: 40, mean_bad: 4}
nodes:
  - {id: sink, x: 0, y: 0}
  - {id: west, x: -30, y: -20}
  - {id: south, x: 0, y: -30}
  - {id: east, x: 30, y: -20}
  - {id: w1, x: -60, y: -25}
  - {id: w2, x: -45, y: -45}
  - {id: w3, x: -85, y: -40}
  - {id: s1, x: -12, y: -58}
  - {id: s2, x: 12, y: -58}
  - {id: s3, x: 15, y: -85}
  - {id: e1, x: 45, y: -45}
  - {id: e2, x: 60, y: -25}
  - {id: e3, x: 85, y: -40}
links:
  - {from: west, to: sink}
  - {from: south, to: sink}
  - {from: east, to: sink}
  - {from: w1, to: west}
  - {from: w2, to: west}
  - {from: w3, to: w1}
  - {from: s1, to: south}
  - {from: s2, to: south}
  - {from: s3, to: s2}
  - {from: e1, to: east}
  - {from: e2, to: east}
  - {from: e3, to: e2}
flows:
  - name: readings
    destination: sink
    arrivals: {process: bernoulli, rate: 0.08}   # at each source
    sources:
      - {source: w1}
      - {source: w2}
      - {source: w3}
      - {source: s1}
      - {source: s2}
      - {source: s3}
      - {source: e1}
      - {source: e2}
      - {source: e3}
  - name: alarm
    source: e3
    destination: sink
    arrivals: {process: on-off, rate: 0.02, mean_on: 10, mean_off: 190}
    target_delay: 200ms
