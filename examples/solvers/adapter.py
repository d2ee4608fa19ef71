from finite_differences import crank_nicolson


def solve(problem, steps):
    functions = problem.drift, problem.diffusion, problem.driver, problem.terminal
    return crank_nicolson(*functions, problem.x0, problem.horizon, steps)
