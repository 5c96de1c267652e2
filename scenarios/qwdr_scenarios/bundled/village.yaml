# A village mesh for real programs: try `qwdr emulate`. A call shares three hops with downloads.
version: 1
name: village
slots: 20000
slot_duration: 2ms
packet_size: 1500
retries: 4
policy: fifo
nodes: [{id: gateway}, {id: school}, {id: mill}, {id: farm}, {id: clinic}]
links:
  - {from: gateway, to: school, rate: 24Mbit/s, loss: 2%}
  - {from: school, to: mill, rate: 18Mbit/s, loss: 5%}
  - {from: mill, to: farm, rate: 12Mbit/s, loss: 5%}
  - {from: gateway, to: clinic, rate: 12Mbit/s, loss: 2%}
flows:
  - {name: call, source: gateway, destination: farm, packet_size: 200, deadline: 60ms,
     reliability: 95%, arrivals: {process: live, protocol: udp, port: 5004, rate: 50/s}}
  - {name: clinic, source: clinic, destination: gateway, arrivals: {rate: 500kbit/s}}
