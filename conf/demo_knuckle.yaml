# The test plan of an invented front knuckle of the simulated demo fleet.
#   fleet-fatigue test-plan conf/demo_knuckle.yaml --lake demo/lake --bound
name: knuckle
failure_probability: 1.0e-6
confidence: 0.9
rule: classical
parts: 12

modes:
  weld: {context: b4_FZ_f45, strength: {cov: 0.1}}

test: {cycles: 1000000, cycles_per_hour: 18000, stations: 4}
