"""Run a page's code as its reader would: all that the site shows, and nothing else."""

import builtins
import gc
import multiprocessing
import os
import shutil
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pages

# Starting a kernel and loading these takes longer than most pages do. So one process
# loads them, and each page runs in a copy of it. `mvi_nb` itself is loaded afresh.
LIBRARIES = """IPython.core.interactiveshell matplotlib.pyplot pandas scipy.optimize
scipy.sparse.linalg scipy.sparse.csgraph matplotlib_inline.backend_inline
joblib.externals.loky matplotlib.backends.backend_agg
matplotlib.backends.backend_pdf""".split()  # noqa: SIM905


def replay(cells: list[dict], home: Path, scratch: Path) -> list[int]:
    """Run a page in a new process, and count the figures of each cell.

    It runs in `scratch`, with only the files from `home` that the page offers.
    """
    code = pages.code_of(pages.present(cells))
    script = "\n".join(code)
    compile(script, "the page as one script", "exec")
    folder = scratch / home.relative_to(pages.ROOT)
    folder.mkdir(parents=True)
    for file in pages.data_files(script, home):
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(home / file, folder / file)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(LIBRARIES)
    with ProcessPoolExecutor(1, context) as process:
        return process.submit(run_cells, code, folder).result()


def run_cells(code: list[str], folder: Path) -> list[int]:
    """Run the cells in IPython, which draws figures and results as Jupyter does."""
    from IPython.core.interactiveshell import InteractiveShell
    from IPython.utils.capture import capture_output
    from joblib.externals.loky import get_reusable_executor
    from matplotlib.pyplot import uninstall_repl_displayhook
    from traitlets.config import Config

    gc.freeze()  # the collector need not search the libraries for garbage
    os.chdir(folder)
    shell = InteractiveShell.instance(config=Config(HistoryManager={"enabled": False}))
    shell.display_formatter.active_types = shell.display_formatter.format_types
    shell.enable_gui = lambda gui=None: None  # there is no event loop to start
    shell.enable_matplotlib("inline")
    uninstall_repl_displayhook()  # or each figure is drawn once more, for no window
    del builtins.display  # a script has to import it
    failures = []
    shell.showtraceback = lambda *_, **__: failures.append(traceback.format_exc())
    figures = []
    for source in code:
        with capture_output() as captured:
            shell.run_cell(source, store_history=True)
        if failures:
            raise RuntimeError(f"This cell failed:\n\n{source}\n\n{failures[0]}")
        figures.append(sum("image/png" in out.data for out in captured.outputs))
    get_reusable_executor().shutdown()  # or idle workers keep this process alive
    return figures
