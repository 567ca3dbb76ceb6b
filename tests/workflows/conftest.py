import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from PIL import Image

HEAD = 'name = "mine"\nimages = ["images"]\n{keys}\n[report]\ncrops = 0\n'
TOY = '[codecs.{label}]\ncodec = "toy_codec:Toy"\nstep = {steps}\n{more}\n'


class Project:
    """A user's folder: a study, a codec, images and results."""

    def __init__(self, folder, photos):
        self.folder, self.results, self.study = folder, folder / "results", folder / "study.toml"
        self.processes = []
        self._photo = np.asarray(Image.open(photos / "camera.png"))
        shutil.copy(Path(__file__).with_name("toy_codec.py"), folder)
        for index, name in enumerate("abc"):
            self.image(f"images/{name}.png", index)

    def image(self, name, index, size=64, first_pixel=None, wider=0):
        samples = self._photo[100 + 30 * index :, 170 + 20 * index :][:size, : size + wider].copy()
        if first_pixel is not None:
            samples[0, 0] = first_pixel
        (self.folder / name).parent.mkdir(exist_ok=True)
        Image.fromarray(samples).save(self.folder / name)

    @staticmethod
    def toy(label, more="", steps=(4, 8, 16, 32)):
        return TOY.format(label=label, steps=list(steps), more=more)

    def write(self, *tables, keys=""):
        self.study.write_text(HEAD.format(keys=keys) + "".join(tables))

    @property
    def arguments(self):
        return ["run", str(self.study), "--results", str(self.results)]

    def calls(self):
        log = self.folder / "calls.log"
        return log.read_text().splitlines() if log.exists() else []

    def program(self, label, more="", quality=(1, 2, 3, 4), before=""):
        """A `command` that copies, adds `quality` bytes and logs its calls. It runs `before` first."""
        encode = f'echo "$0" >> $PWD/calls.log; {before} cp "$1" "$2"; head -c "$0" /dev/zero >> "$2"'
        decode = 'test ! -e $PWD/broken && cp "$0" "$1"'
        return (
            f'[codecs.{label}]\ncodec = "command"\nquality = {list(quality)}\nstream_suffix = ".png"\n{more}\n'
            f'encode = ["sh", "-c", \'{encode}\', "{{quality}}", "{{input}}", "{{stream}}"]\n'
            f'decode = ["sh", "-c", \'{decode}\', "{{stream}}", "{{output}}"]\n'
        )

    def table(self, name):
        return pd.read_parquet(self.results / name)

    def measured(self):
        columns = ["image", "label", "variant", "step", "size_bytes", "psnr"]
        return self.table("points")[columns].sort_values(columns).reset_index(drop=True)

    def start(self, *options, command=None):
        """The real command, in a process of its own."""
        program = Path(sys.executable).with_name("evalpipe")
        arguments = [program, *(command or self.arguments), *options]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.processes.append(subprocess.Popen(arguments, cwd=self.folder, text=True, **pipes))
        return self.processes[-1]

    def finish(self, process):
        out, err = process.communicate(timeout=240)
        assert "Traceback" not in err, err
        return subprocess.CompletedProcess(process.args, process.returncode, out, err)

    def run(self, *options):
        return self.finish(self.start(*options))

    def wait_until(self, condition, process=None):
        deadline = time.monotonic() + 180
        while not condition():
            assert process is None or process.poll() is None, process.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.02)

    def wait_for_workers_to_end(self):
        def alive(pid):
            try:
                return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return False

        self.wait_until(lambda: not any(alive(int(call.split()[0])) for call in self.calls()))


@pytest.fixture
def project(tmp_path, photos):
    made = Project(tmp_path, photos)
    yield made
    for process in made.processes:
        process.terminate()
        process.communicate()
