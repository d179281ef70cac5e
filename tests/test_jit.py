import subprocess
import sys

COUNT = """
import sys
from fatigue_udfs import Context, pseudo_damages
print(pseudo_damages({"x": [0, 2, 0, 2, 0]}, {"b4_X": Context({"x": 1.0}, exponent=4)}))
print("numba.np.arraymath" in sys.modules)
"""


def test_compiled_code_is_loaded_from_the_cache_without_the_compiler():
    for _ in range(2):  # the first may have to compile
        run = subprocess.run([sys.executable, "-c", COUNT], capture_output=True, check=True)
    assert run.stdout.decode().splitlines() == ["{'b4_X': 32.0}", "False"]
