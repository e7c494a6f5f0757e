use swagger_solvers::*;

use crate::fixture::*;

#[test]
fn exact_and_default_solvers_match_enumeration() {
    for seed in 0..60 {
        let mut case = Case::small([6, 9, 20][seed as usize % 3], 1.0, seed);
        if seed % 7 == 0 {
            // Nearly parallel columns, as in a spectral library.
            case.a = faer::Mat::from_fn(case.a.nrows(), 12, |i, j| {
                0.01 * case.a[(i, j)] + case.y[i] + 1.0
            });
        }
        let settings = [
            (0.0, 0.0, 12),
            (0.8, 0.0, 12),
            (0.0, 1.5, 12),
            (0.0, 0.0, 2),
            (0.3, 0.5, 3),
        ];
        let ((l1, l0, cap), nonneg) = (settings[seed as usize % 5], seed % 8 >= 4);
        let best = case.enumerate(l1, l0, cap, nonneg);
        let problem = case
            .problem()
            .l1(l1)
            .l0(l0)
            .max_nonzeros(cap)
            .nonneg(nonneg);
        // Without effort the incumbent is often wrong, so the tree itself has to find the optimum.
        let proved = Solver::new()
            .method(Method::Exact)
            .effort(0.0)
            .solve(&problem)
            .unwrap();
        assert_eq!(proved.status, Status::Optimal, "seed {seed}");

        for nodes in [1, 2, 5, 12, usize::MAX] {
            let solver = Solver::new()
                .method(Method::Exact)
                .effort(0.0)
                .max_iterations(nodes);
            let bound = solver.solve(&problem).unwrap().lower_bound.unwrap();
            assert!(
                bound <= best * (1.0 + 1e-12),
                "seed {seed}: {bound} above {best}"
            );
        }
        for solution in [proved, problem.solve().unwrap()] {
            assert!(
                (solution.objective - best).abs() < 1e-7 * (1.0 + best),
                "seed {seed}: {solution:?} against {best}"
            );
            assert!(solution.penalty == 0.0 && solution.support().len() <= cap);
        }
    }
}

#[test]
fn best_subset_needs_no_structure() {
    for seed in 0..10 {
        let case = Case {
            s: Structure::unconstrained(12).unwrap(),
            ..Case::small(10, 1.0, seed)
        };
        let solution = case.problem().max_nonzeros(3).solve().unwrap();
        assert!(
            (solution.objective - case.enumerate(0.0, 0.0, 3, false)).abs() < 1e-8,
            "seed {seed}"
        );
    }
}

#[test]
fn an_unfinished_proof_gives_a_valid_bound_and_no_claim() {
    let case = Case::small(20, 3.0, 0);
    let solution = Solver::new()
        .method(Method::Exact)
        .max_iterations(2)
        .solve(&case.problem())
        .unwrap();
    assert_eq!(solution.status, Status::IterationLimit);
    assert!(
        solution.gap().unwrap() > 0.0
            && (1.0..case.enumerate(0.0, 0.0, 12, false)).contains(&solution.lower_bound.unwrap())
    );
}

#[test]
fn the_papers_problems_are_solved_at_least_as_well_as_by_the_truth() {
    for seed in 0..30 {
        let s = [
            Structure::groups(60, 6),
            Structure::band(60, 4, 1.0),
            Structure::random(60, 0.5, seed),
        ];
        let case = Case::new(25, s[seed as usize % 3].clone().unwrap(), 0.15, seed);
        let from_truth = Solver::new()
            .effort(0.0)
            .solve(&case.problem().start(&case.truth))
            .unwrap();
        assert!(
            case.problem().solve().unwrap().objective <= from_truth.objective + 1e-9,
            "seed {seed}"
        );
    }
}

#[test]
fn a_problem_too_large_for_a_whole_gram_matrix_is_recovered() {
    let case = Case::new(640, Structure::groups(2000, 10).unwrap(), 0.3, 1);
    let solution = case.problem().solve().unwrap();
    assert!((0..2000).all(|j| (solution.x[j] != 0.0) == (case.truth[j] != 0.0)));
}

#[test]
fn an_l0_cost_leaves_groups_empty() {
    let mut case = Case::small(40, 0.0, 0);
    case.truth[6..].fill(0.0);
    case.y = product(&case.a, &case.truth)
        .iter()
        .zip(normals(40, 9))
        .map(|(y, e)| y + 0.1 * e)
        .collect();
    assert_eq!(case.problem().solve().unwrap().support().len(), 4);
    for method in GENERAL {
        assert_eq!(
            Solver::new()
                .method(method)
                .solve(&case.problem().l0(0.1))
                .unwrap()
                .support()
                .len(),
            2,
            "{method:?}"
        );
    }
}
