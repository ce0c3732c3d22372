"""The solver for every other model: dense blocks of R, and a border that is eliminated in nested fronts."""
