"""`python -m experiments.constrained` runs the study in `experiments/studies/constrained.py`."""

from experiments import cli
from experiments.studies.constrained import STUDY

if __name__ == "__main__":
    cli.main(STUDY)
