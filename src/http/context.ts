import type { ServerResponse } from 'node:http';
import type { Rule, Settings } from '../config/settings.js';
import type { AppSettings, ExpressRequest } from './node/request.js';
import type { Audience, LookupPlan, PageRequest } from './policy/request.js';

/**
 * One request at one mount. It is a class because of V8: once the objects of one literal have lived long, as those of
 * misses do, it allocates them all in its old space, which costs hits a third of their speed.
 */
export class RequestContext<R extends Rule | undefined = Rule> {
  readonly req: ExpressRequest;
  readonly res: ServerResponse;
  /** Hands the request to the app. */
  readonly next: () => void;
  /** The app whose `trust proxy` the key follows. */
  readonly app: AppSettings | undefined;
  readonly settings: Settings;
  readonly rule: R;
  request: PageRequest;
  audience: Audience = 'anybody';
  /** Without ignored parameters. */
  target = '';
  /** The body's part is added once it has been read. */
  key = '';
  hasBody = false;
  /** The key holds something from the `key` option, which no CDN can see. */
  hasOwnKey = false;
  /** The `refresh` option wants the app to run, whatever is stored. */
  isForced = false;

  constructor(
    req: ExpressRequest,
    res: ServerResponse,
    next: () => void,
    app: AppSettings | undefined,
    settings: Settings,
    rule: R,
    request: PageRequest,
  ) {
    this.req = req;
    this.res = res;
    this.next = next;
    this.app = app;
    this.settings = settings;
    this.rule = rule;
    this.request = request;
  }

  hasRule(): this is RequestContext {
    return this.rule !== undefined;
  }

  follow(plan: LookupPlan): void {
    this.audience = plan.audience;
    this.target = plan.target;
    this.key = plan.key;
    this.hasBody = plan.hasBody;
  }

  /** Copies the request before the app, which may change its headers, sees it. */
  snapshotRequest(): void {
    this.request = { ...this.request, headers: { ...this.request.headers } };
  }
}
