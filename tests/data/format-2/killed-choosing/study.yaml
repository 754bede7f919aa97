backend: {kind: device, preset: flawed_mixer}
measure: {storage_time: 51.2 us, shots: 100}
optimizer: {kind: lstm, generation: 20, keep: 20, units: 4, steps: 2}
baselines: [XY8, UR12]
stop: {shots: 300000}
