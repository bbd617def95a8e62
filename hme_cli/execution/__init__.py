"""How fits are run: tasks, workers, the journal, the run folder, signals and compiling."""
