import { hash } from 'node:crypto';
import { REASONS } from '../../core/events/reasons.js';
import { BODY } from './body.js';
import { CHARTS_SCRIPT } from './charts-script.js';
import { FORMS_SCRIPT } from './forms-script.js';
import { HELPERS_SCRIPT } from './helpers-script.js';
import { STATS_SCRIPT } from './stats-script.js';
import { STYLES } from './styles.js';

const SCRIPT = [
  `const REASONS = ${JSON.stringify(REASONS).replaceAll('<', '\\u003c')};`,
  HELPERS_SCRIPT,
  CHARTS_SCRIPT,
  STATS_SCRIPT,
  FORMS_SCRIPT,
].join('\n');

/** The same for every request: all data arrives as JSON, and enters the page as text nodes. */
export const PAGE: string = `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>xcache dashboard</title>
<link rel="icon" href="data:,">
<style>${STYLES}</style>
</head>
<body>${BODY}<script type="module">${SCRIPT}</script>
</body>
</html>
`;

export const CONTENT_SECURITY_POLICY: string = [
  "default-src 'none'",
  `script-src 'sha256-${hash('sha256', SCRIPT, 'base64')}'`,
  `style-src 'sha256-${hash('sha256', STYLES, 'base64')}'`,
  'img-src data:',
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join('; ');
