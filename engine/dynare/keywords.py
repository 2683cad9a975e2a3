"""Dynare's statement keywords, grouped by what they mean to the reader."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


DECLARATIONS = _words("""
    var varexo varexo_det parameters predetermined_variables model_local_variable trend_var
    log_trend_var
""")
DECLARATION_OPTIONS = {
    "var": ("log", "deflator", "log_deflator"),
    "trend_var": ("growth_factor",),
    "log_trend_var": ("log_growth_factor",),
}

RAMSEY = _words("ramsey_model ramsey_policy")
RAMSEY_OPTIONS = _words("planner_discount planner_discount_latex_name instruments")
DISCOUNT = "optimal_policy_discount_factor"
NAMING_A_FILE = _words("load_params_and_steady_state save_params_and_steady_state")

SETUPS = _words("perfect_foresight_setup perfect_foresight_with_expectation_errors_setup")
SOLVERS = _words("simul perfect_foresight_solver perfect_foresight_with_expectation_errors_solver")

COMPUTING = _words("""
    stoch_simul estimation extended_path osr identification dynare_sensitivity sensitivity
    method_of_moments calib_smoother forecast conditional_forecast shock_decomposition
    realtime_shock_decomposition initial_condition_decomposition bvar_density bvar_forecast
    bvar_irf sbvar ms_estimation ms_simulation ms_compute_mdd ms_compute_probabilities ms_irf
    ms_forecast ms_variance_decomposition ramsey_policy
""")
"""The first of these fixes the state of a file that has no perfect-foresight solve."""

STOCHASTIC = _words("stoch_simul osr ramsey_policy")
FITTING = _words("estimation method_of_moments identification dynare_sensitivity sensitivity")
"""These leave new values in the estimated parameters."""

SETTINGS = _words("""
    periods model_options varobs varexobs unit_root_vars osr_params osr_params_bounds optim_weights
    estimated_params estimated_params_init estimated_params_bounds estimated_params_remove
    observation_trends planner_objective ramsey_model ramsey_constraints initval_file histval_file
    load_params_and_steady_state external_function
""")
"""These only say how later commands are to be carried out."""

PASSIVE_COMMANDS = _words("""
    check resid varobs varexobs rplot dsample dynasave dynatype model_diagnostics model_info
    model_comparison osr_params planner_objective evaluate_planner_objective unit_root_vars
    plot_conditional_forecast plot_shock_decomposition squeeze_shock_decomposition
    print_bytecode_dynamic_model print_bytecode_static_model save_params_and_steady_state
    write_latex_dynamic_model write_latex_static_model write_latex_original_model
    write_latex_steady_state_model write_latex_definitions write_latex_parameter_table
    write_latex_prior_table collect_latex_files compilation_setup markov_switching svar
    svar_global_identification_check set_time data prior_function posterior_function
    generate_trace_plots var_model trend_component_model ramsey_model external_function
    occbin_setup occbin_solver occbin_graph occbin_write_regimes
""")
PASSIVE_BLOCKS = _words("""
    estimated_params estimated_params_init estimated_params_bounds estimated_params_remove
    observation_trends deterministic_trends optim_weights osr_params_bounds shock_groups
    conditional_forecast_paths irf_calibration moment_calibration matched_moments matched_irfs
    matched_irfs_weights init2shocks filter_initial_state heteroskedastic_shocks epilogue
    svar_identification generate_irfs ramsey_constraints occbin_constraints
""")

UNSUPPORTED_FOR_MODEL = _words("""
    discretionary_policy change_type model_replace model_remove var_remove pac_model pac_target_info
    var_expectation_model
""")
"""Refused wherever they stand."""

UNSUPPORTED_FOR_STATE = _words("smoother2histval")
"""Refused when they are reached."""

BLOCKS = PASSIVE_BLOCKS | _words(
    "model steady_state_model initval endval histval shocks mshocks homotopy_setup verbatim"
)
COMMANDS = (
    SETUPS | SOLVERS | COMPUTING | PASSIVE_COMMANDS | UNSUPPORTED_FOR_STATE
    | _words("steady periods model_options initval_file histval_file load_params_and_steady_state")
)  # fmt: skip
KEYWORDS = DECLARATIONS | BLOCKS | COMMANDS | UNSUPPORTED_FOR_MODEL

RESERVED = DECLARATIONS | _words("model end initval endval histval shocks steady_state_model")
"""In a list of names, one of these shows that a semicolon is missing."""

MODEL_OPTIONS = _words("""
    linear use_dll block bytecode cutoff mfs static_mfs no_static parallel_local_files
    balanced_growth_test_tol linear_decomposition differentiate_forward_vars
""")
STEADY_OPTIONS = _words("""
    maxit tolf tolx solve_algo markowitz nocheck noprint homotopy_mode homotopy_steps
    homotopy_force_continue fsolve_options
""")
PATH_OPTIONS = _words("""
    periods maxit tolf tolx noprint print stack_solve_algo solve_algo markowitz no_homotopy
    minimal_solving_periods robust_lin_solve lmmcp endval_steady homotopy_initial_step_size
    homotopy_min_step_size homotopy_step_size_increase_success_count homotopy_exclude_varexo
    homotopy_linearization_fallback homotopy_marginal_linearization_fallback steady_solve_algo
    steady_maxit steady_tolf steady_tolx steady_markowitz preconditioner iter_tol iter_maxit
    gmres_restart check_jacobian_singularity datafile
""")

STOCHASTIC_OPTIONS = _words("""
    order irf irf_shocks relative_irf irf_plot_threshold ar periods drop replic simul_replic pruning
    hp_filter one_sided_hp_filter bandpass_filter hp_ngrid filtered_theoretical_moments_grid
    loglinear graph nograph print noprint nomoments nocorr nofunctions nodecomposition tex nodisplay
    graph_format contemporaneous_correlation conditional_variance_decomposition spectral_density
    qz_criterium qz_zero_threshold partial_information k_order_solver
""")
"""Those that stoch_simul shares with other commands."""

LIKELIHOOD_OPTIONS = _words("""
    first_obs nobs presample lik_init prefilter diffuse_filter kalman_algo loglinear logdata order
""")
SAMPLER_PREFIXES = ("mh_", "mcmc_", "posterior_", "mode_check", "geweke_", "raftery_", "brooks_")
OTHER_ESTIMATION_OPTIONS = _words("""
    datafile xls_sheet xls_range dirname mode_file mode_compute optim silent_optimizer huge_number
    additional_optimizer_steps cova_compute analytic_derivation analytic_derivation_mode
    use_penalized_objective_for_hessian prior_trunc plot_priors sub_draws taper_steps load_mh_file
    load_results_after_load_mh nodiagnostic nograph graph nodisplay graph_format tex noprint print
    conf_sig smoother smoother_redux forecast filtered_vars filter_step_ahead filter_covariance
    filter_decomposition smoothed_state_uncertainty updated_covariance selected_variables_only
    consider_all_endogenous consider_all_endogenous_and_auxiliary consider_only_observed
    bayesian_irf irf irf_shocks irf_plot_threshold relative_irf moments_varendo ar nodecomposition
    contemporaneous_correlation conditional_variance_decomposition no_posterior_kernel_density
    fast_kalman_filter kalman_tol diffuse_kalman_tol riccati_tol rescale_prediction_error_covariance
    use_univariate_filters_if_singularity_is_detected keep_kalman_algo_if_singularity_is_detected
    no_init_estimation_check_first_obs lyapunov lyapunov_fixed_point_tol lyapunov_doubling_tol
    lyapunov_complex_threshold sylvester sylvester_fixed_point_tol dr dr_cycle_reduction_tol
    dr_logarithmic_reduction_tol dr_logarithmic_reduction_maxiter aim_solver k_order_solver
    qz_zero_threshold solve_algo
""")
"""These name files, or steer Dynare's searches and reports. None changes the likelihood."""

MATLAB_NUMBERS = _words("""
    order irf ar periods drop replic simul_replic hp_filter one_sided_hp_filter qz_criterium
    qz_zero_threshold
""")
MATLAB_FLAGS = _words("""
    nograph noprint nomoments nocorr nofunctions nodecomposition pruning relative_irf loglinear
    contemporaneous_correlation
""")
"""These two are the fields of options_ that count as options of later commands."""

HARMLESS_MATLAB = _words("""
    M_ oo_ options_ disp display fprintf printf sprintf skipline warning error assert format more
    echo diary pause tic toc clc clear clearvars close addpath rmpath path cd mkdir save delete pkg
    global rng rand randn figure plot subplot title xlabel ylabel zlabel legend axis xlim ylim zlim
    hold grid set print saveas drawnow line bar whos who pwd dynare_version set_dynare_seed dprintf
    box dyntable dyn_latex_table datatomfile send_irfs_to_workspace dyn_saveas xlswrite csvwrite
    dlmwrite send_endogenous_variables_to_workspace send_exogenous_variables_to_workspace fclose
    surf mesh contour contourf scatter hist histogram area fill plot3 plotyy semilogy semilogx text
    loglog annotation colormap colorbar shading view orient suptitle sgtitle xticks yticks clf
    xticklabels yticklabels xline yline yyaxis savefig writetable writematrix set_dynare_threads
""")
"""Statements that display, plot or write, and so leave the model as it is."""
