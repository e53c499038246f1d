# Both paths start at this folder.
prompt: prompt.md
skills_dir: skills
