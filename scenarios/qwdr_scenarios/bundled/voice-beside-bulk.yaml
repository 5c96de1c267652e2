# A two-way call with delay targets, sharing two relays with a bursty download and an upload.
version: 1
name: voice-beside-bulk
slots: 20000
seed: 1
slot_duration: 1ms
policy: {name: qwdr-adaptive}
channel: {model: rayleigh, bandwidth: 6, noise: 1}
nodes:
  - {id: phone, x: 0, y: 0.2}
  - {id: laptop, x: 0, y: -0.2}
  - {id: roof, x: 0.3, y: 0}
  - {id: mast, x: 0.7, y: 0}
  - {id: gateway, x: 1.05, y: 0}
links:
  - {from: phone, to: roof}
  - {from: laptop, to: roof}
  - {from: roof, to: mast}
  - {from: mast, to: gateway}
flows:
  - name: voice-up
    source: phone
    destination: gateway
    arrivals: {process: constant, rate: 0.05}   # a packet every 20 ms
    target_delay: 40ms
  - name: voice-down
    source: gateway
    destination: phone
    arrivals: {process: constant, rate: 0.05}
    target_delay: 40ms
  - name: download
    source: gateway
    destination: laptop
    arrivals: {process: on-off, rate: 2, mean_on: 40, mean_off: 40}
  - name: upload
    source: laptop
    destination: gateway
    arrivals: {process: poisson, rate: 1.5}
