"""`python -m experiments.ruin` runs the study in `experiments/studies/ruin.py`."""

from experiments import cli
from experiments.studies.ruin import STUDY

if __name__ == "__main__":
    cli.main(STUDY)
