"""The paper's figures and tables, from the experiments in configs/paper. Run it with `make reproduce`."""
