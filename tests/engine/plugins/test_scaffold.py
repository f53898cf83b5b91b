import subprocess
import sys

import pytest

from support import invoke


def test_the_scaffolds_tests_pass_without_installing_it(tmp_path):
    assert invoke("init", tmp_path / "my plugin", "--example", "plugin").exit_code == 0
    done = subprocess.run([sys.executable, "-m", "pytest", "my plugin"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("folder", "package"),
    [
        ("Vazão Mínima", "cobre_vazao_minima"),
        ("cobre-floods", "cobre_floods"),
        ("2027", "cobre_2027"),
        ("水", "cobre_plugin"),
        ("rules", "cobre_rules_plugin"),
        ("penalties", "cobre_penalties_plugin"),
    ],
)
def test_the_package_is_named_for_its_folder_and_hides_no_other(tmp_path, folder, package):
    invoke("init", tmp_path / folder, "--example", "plugin")
    assert (tmp_path / folder / package / "__init__.py").is_file()
    assert f'{package} = "{package}"' in (tmp_path / folder / "pyproject.toml").read_text()
