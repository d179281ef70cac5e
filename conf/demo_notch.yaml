# An invented notch in steel at the front left wheel of the simulated demo fleet, by strain-life.
# Run: fleet-fatigue remaining conf/demo_notch.yaml --lake demo/lake
load_case: FZ_f0
mpa_per_load: 0.04         # elastic MPa at the notch, per newton
curve: {modulus_mpa: 206000, ultimate_mpa: 600}
