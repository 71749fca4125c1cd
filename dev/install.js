const { execSync } = require('node:child_process');

// Runs after `npm ci` or `npm install` in a clone. npm sets this variable when it only builds a dependency from git.
if (!process.env._PACOTE_NO_PREPARE_) {
  const flags = '--workspaces --include-workspace-root --include=dev --ignore-scripts --no-save --no-audit --no-fund';
  execSync(`npm install ${flags}`, { stdio: 'inherit' });
}
