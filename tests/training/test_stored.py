"""What Swath stores opens again from another folder: models, checkpoints, recipes and jobs."""

import shutil

import numpy as np
import pytest

import swath
from support import assert_same_result, cli, scene
from swath.results.result import open_result

RECIPE = "format_version: 1\nbase: quick\ncomponents: 4\ninner: 3\nouter: 7\n"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder, cube = tmp_path_factory.mktemp("written"), scene((48, 16, 8))
    model = folder / "model.onnx"
    np.save(folder / "cube.npy", cube)
    (folder / "recipe.yaml").write_text(RECIPE)
    options = "--recipe", folder / "recipe.yaml", "-o", model
    assert cli("fit", "local-rx", folder / "cube.npy", *options).code == 0
    swath.run(model, folder / "cube.npy", output=folder / "complete")

    def broken_off():
        yield from cube[:40]
        raise OSError("the sensor stopped")

    for chosen, name in ((model, "broken-off"), ("adaptive", "broken-off-adaptive")):
        with pytest.raises(OSError, match="sensor stopped"):
            swath.run(chosen, broken_off(), output=folder / name)
    return folder


@pytest.fixture
def stored(written, tmp_path):
    return shutil.copytree(written, tmp_path / "stored")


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
