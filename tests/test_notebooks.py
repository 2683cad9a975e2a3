"""The course runs from top to bottom, displays included, and is stored in a tidy state."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from IPython.core.displayhook import DisplayHook
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def stored(cell, kind):
    return [output.data[kind] for output in cell.outputs if kind in output.get("data", {})]


class Recorder(DisplayHook):
    """Notes the formats in which a cell's last value was rendered."""

    def write_output_prompt(self):
        pass

    def write_format_data(self, data, metadata=None):
        self.shown.append(set(data))


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # The shell replaces it.
    config = Config(HistoryManager={"enabled": False})
    shell = InteractiveShell.instance(config=config, displayhook_class=Recorder)
    shell.display_formatter.active_types = shell.display_formatter.format_types
    yield shell
    shell.cleanup()
    InteractiveShell.clear_instance()
    plt.close("all")


@each_notebook
@pytest.mark.filterwarnings("error::macrodiff.MacrodiffWarning")
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_a_notebook_runs_and_shows_what_it_has_stored(path, shell, capsys):
    for cell in code_cells(path):
        shell.displayhook.shown = []
        shell.run_cell(cell.source).raise_error()
        # IPython prints an error in a display method, and does not raise it.
        prints = any(output.output_type == "stream" for output in cell.outputs)
        printed = capsys.readouterr().out
        assert bool(printed) == prints, printed
        values = [output for output in cell.outputs if output.output_type == "execute_result"]
        assert shell.displayhook.shown == [set(x.data) for x in values], cell.source


@each_notebook
def test_a_notebook_is_stored_tidily(path):
    notebook, cells = nbformat.read(path, 4), code_cells(path)
    nbformat.validate(notebook)
    assert path.stat().st_size < 400_000
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    for cell in cells:
        assert not cell.metadata
        assert len(stored(cell, "image/png")) == bool(re.search(r"\.(plot\w*|show)\(", cell.source))
        for output in cell.outputs:
            assert output.output_type != "error" and output.get("name") != "stderr"
            text = output.get("text") or output.data["text/plain"]
            assert not re.search(r"/(tmp|home|work|Users)/| at 0x", text)
    for cell in notebook.cells:
        for link in re.findall(r"\]\(([\w./-]+)\)", cell.source * (cell.cell_type == "markdown")):
            assert (FOLDER / link).exists()


def test_the_readme_lists_the_course():
    listed = re.findall(r"\((\S+\.ipynb)\)", (FOLDER / "README.md").read_text())
    assert listed == [path.name for path in NOTEBOOKS] != []


@pytest.mark.slow
def test_a_real_kernel_shows_each_figure_once(tmp_path):
    start = "import macrodiff as md\npath = md.irf(md.load('growth'), 'SHK', 5)\n"
    sources = [start + "path.plot()", "path.plot()", "path.plot();", "figure = path.plot()"]
    sources += ["path.plot()\npath.plot_phase('C', 'K')", "figure", "1"]
    path = shutil.copy(NOTEBOOKS[0], tmp_path)
    notebook = nbformat.read(path, 4)
    notebook.cells = [nbformat.v4.new_code_cell(source) for source in sources]
    nbformat.write(notebook, path)
    subprocess.run([sys.executable, FOLDER / "regenerate.py", path], check=True)
    assert [len(stored(cell, "image/png")) for cell in code_cells(path)] == [1, 1, 1, 1, 2, 1, 0]
