from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


@pytest.mark.manual
@each_notebook
def test_notebook_runs_and_draws(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    (switch,) = [cell for cell in notebook.cells if "SHORT = False" in cell.source]
    switch.source = switch.source.replace("SHORT = False", "SHORT = True")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@each_notebook
def test_notebook_is_stored_with_the_outputs_of_one_whole_run(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    # Progress and warnings would show the folders of whoever ran it.
    assert not any(o.output_type == "error" or o.get("name") == "stderr" for o in outputs)


@each_notebook
@pytest.mark.parametrize(
    ("plugin", "answer", "requirement"),
    [
        ("jax_cuda12_plugin", "", "jaxmtt[cuda] @ {folder}/uploaded.whl"),
        ("jax-cuda13-plugin", "https://a.test/b.git", "jaxmtt[cuda13] @ git+https://a.test/b.git"),
        ("numpy", "copy", "jaxmtt @ {folder}/copy"),
    ],
)
def test_first_cell_installs_with_the_plugin(
    path, plugin, answer, requirement, tmp_path, monkeypatch
):
    cell = next(c for c in nbformat.read(path, as_version=4).cells if c.cell_type == "code")
    pip = mock.Mock(return_value=mock.Mock(returncode=0))
    colab = mock.Mock(**{"files.upload.return_value": {"uploaded.whl": b""}})
    monkeypatch.chdir(tmp_path)
    with (
        mock.patch("importlib.util.find_spec", lambda name: None if name == "jaxmtt" else name),
        mock.patch("importlib.metadata.distributions", lambda: [SimpleNamespace(name=plugin)]),
        mock.patch("subprocess.run", pip),
        mock.patch.dict("sys.modules", {"google.colab": colab}),
    ):
        exec(cell.source, {"input": lambda _: answer})
    assert pip.call_args.args[0][-1] == requirement.format(folder=tmp_path.resolve().as_uri())
