backend: {kind: device, preset: transmon}
measure: {storage_time: 51.2 us, shots: 100}
stop: {shots: 60000}
