import { rmSync } from 'node:fs';
import { buildCode } from './code.js';
import { buildTypes } from './types.js';

const LIBRARIES = { index: 'index', drivers: 'drivers/index', serializers: 'serializers/index' };

rmSync('dist', { recursive: true, force: true });
buildTypes(LIBRARIES, await buildCode(LIBRARIES));
