"""`python -m experiments.regulator` runs the study in `experiments/studies/regulator.py`."""

from experiments import cli
from experiments.studies.regulator import STUDY

if __name__ == "__main__":
    cli.main(STUDY)
