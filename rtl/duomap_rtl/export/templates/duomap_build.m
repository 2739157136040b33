function {{ prefix }}_build()
%{{ PREFIX }}_BUILD  Compile the C model for {{ prefix }}_detect and {{ prefix }}_model.
%   Run it after each export. It needs a C compiler that MEX knows, and writes into its own folder.

% Octave's linker line takes no space in a path, so this works in the folder. Relative entries of the
% search path mean nothing there.
folder = pwd();
searched = path();
warnings = warning('off', 'all');
restore = onCleanup(@() leave(folder, searched, warnings));
cd(fileparts(mfilename('fullpath')));
clear('{{ prefix }}_mex');
mex('{{ prefix }}_mex.c', '../c/{{ prefix }}_model.c', '../c/{{ prefix }}_host.c', '-I../c');
end

function leave(folder, searched, warnings)
cd(folder);
path(searched);
warning(warnings);
end
