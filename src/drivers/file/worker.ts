import { serveAsWorker } from '../thread/serve.js';
import { openEngine } from './engine.js';

serveAsWorker(openEngine);
