function run_files(jobs, stubs)
% Run each row {folder, name, output folder} in a fork, which has Dynare loaded and no history.
addpath /usr/lib/dynare/matlab
dynare_config();
warning('off', 'all');
addpath(stubs);
save_default_options('-mat');
crash_dumps_octave_core(false);
% Octave parses a function when it is first named, so do that once for all forks.
for name = {'global_initialization', 'default_option_values', 'stoch_simul', 'resol', 'steady', ...
            'stochastic_solvers', 'dyn_first_order_solver', 'evaluate_steady_state', 'check', ...
            'dynare_solve', 'simult_', 'recorded'}
  nargin(name{1});
end
for job = jobs'
  child = fork();
  if child == 0
    run_one(job{:});
  end
  waitpid(child);
end
end

function run_one(folder, name, output)
setenv('RECORD_FOLDER', output);
dup2(fopen(fullfile(output, 'log.txt'), 'w'), stdout);
try
  cd(folder);
  evalin('base', [name '.driver']);
  finish('end', '');
catch problem
  if any(strcmp({problem.stack.name}, 'recorded'))
    finish('command', problem.message);
  end
  finish('matlab', problem.message);
end
end
