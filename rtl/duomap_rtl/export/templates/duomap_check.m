function {{ prefix }}_check()
%{{ PREFIX }}_CHECK  Stop unless the MEX file on the path was compiled from this export.
%   Another config's would give its own LLRs. {{ prefix }}_detect and {{ prefix }}_model call this first.

if exist('{{ prefix }}_mex', 'file') ~= 3
    error('{{ prefix }}:input', 'the C model is not compiled yet; run {{ prefix }}_build');
end
try
    compiled = {{ prefix }}_mex('export', []);
catch
    compiled = '';  % a file of an earlier release cannot say
end
if ~strcmp(compiled, '{{ export }}')
    error('{{ prefix }}:input', '%s was compiled for another config or version; run {{ prefix }}_build again', which('{{ prefix }}_mex'));
end
end
