function finish(how, message)
% Note how the run ended, and leave the fork without Octave's slow clean-up.
file = fopen(fullfile(getenv('RECORD_FOLDER'), 'ending.txt'), 'w');
fprintf(file, '%s\n%s', how, message);
fclose(file);
fflush(stdout);
kill(getpid(), 9);
end
