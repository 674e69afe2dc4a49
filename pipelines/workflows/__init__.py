"""The jobs that users ask for, each made of stages: run, adapt, sweep, plot and export."""
