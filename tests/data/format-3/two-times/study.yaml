backend: {kind: device, preset: flawed_mixer}
measure: {storage_time: [25.6 us, 102.4 us], shots: 400}
baselines: [XY8, UR12]
stop: {shots: 200000, rounds: 5}
