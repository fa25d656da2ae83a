"""What the user is told when a component's chains must go on."""

from rich.progress import Progress, TaskID
from rich.text import Text

from bayespop.inference.diagnostics import Diagnosis

_WAYS_OUT = {
    "nuts": "For a first look, use --inference laplace.",
    "laplace": "If this fails too, use --inference nuts.",
}


def say_why(progress: Progress, task: TaskID, name: str, diagnosis: Diagnosis, retry: int) -> None:
    most = diagnosis.settings.sampler.retries
    progress.update(task, status=f"sampling on ({retry} of at most {most})")
    if not progress.disable:
        text = (
            f"The fit of {name} needs more draws: {'; '.join(diagnosis.misses.values())}. "
            f"Sampling goes on. {_WAYS_OUT[diagnosis.inference]} To stop at this point and keep a "
            "fit that is marked as not converged, set sampler.retries = 0 in a model file."
        )
        progress.console.print(Text(text))
