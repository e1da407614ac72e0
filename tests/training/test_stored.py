"""What released versions stored must open in every later one. Never write these files again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import swath
from support import assert_same_result, cli
from swath.results.result import open_result


@pytest.fixture(
    params=sorted((Path(__file__).parents[1] / "stored").iterdir()), ids=lambda p: p.name
)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def assert_gives_the_stored_result(model, stored):
    assert_same_result(swath.run(model, stored / "cube.npy"), open_result(stored / "complete"))


def test_a_stored_model_gives_its_stored_result(stored):
    assert_gives_the_stored_result(stored / "model.onnx", stored)


def test_a_stored_checkpoint_exports(stored):
    assert cli("export", stored / "model.pt", "-o", stored / "new.onnx").code == 0
    assert_gives_the_stored_result(stored / "new.onnx", stored)


def test_a_stored_recipe_fits(stored):
    options = "--recipe", stored / "recipe.yaml", "-o", stored / "new.onnx"
    assert cli("fit", "local-rx", stored / "cube.npy", *options).code == 0
    assert_gives_the_stored_result(stored / "new.onnx", stored)


@pytest.mark.parametrize("folder", ["broken-off", "broken-off-adaptive"])
def test_a_stored_job_resumes(stored, folder, caplog):
    model = "adaptive" if "adaptive" in folder else stored / "model.onnx"
    cube = np.load(stored / "cube.npy")
    with caplog.at_level("INFO", "swath"):
        resumed = swath.run(model, iter(cube), output=stored / folder, resume=True)
    assert "Resuming at line 40" in caplog.text
    assert_same_result(resumed, swath.run(model, cube))
