"""The page's templates. Compiling them takes longer than filling them, so it is done once."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import jinja2
from jinja2.bccache import Bucket

from chipdask.report import svg
from chipdask.report.wording import split_options


class _Compiled(jinja2.FileSystemBytecodeCache):
    """Kept beside Python's own bytecode, and like that done without where it cannot be kept."""

    def load_bytecode(self, bucket: Bucket) -> None:
        try:
            super().load_bytecode(bucket)
        except Exception:  # Whatever a damaged file raises, the source is still there.
            bucket.reset()

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            Path(self.directory).mkdir(exist_ok=True)
            super().dump_bytecode(bucket)


@cache
def environment() -> jinja2.Environment:
    folder = str(Path(__file__).with_name("__pycache__"))
    made = jinja2.Environment(
        loader=jinja2.PackageLoader("chipdask.report"),
        bytecode_cache=_Compiled(folder, f"%s.jinja-{jinja2.__version__}"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.globals.update(lay_out=svg.lay_out, split_options=split_options)
    return made
