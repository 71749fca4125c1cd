import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';

/**
 * Express replaces the prototype of each request and response. From then on V8 builds a hidden class of its own for
 * each property that is added, and no inline cache hits, in Node, in Express or here. Deleting a property turns an object
 * into a hash table, and those share one class. That takes more off a request than a hit adds to it.
 */
export function shareShapes(req: IncomingMessage, res: ServerResponse): void {
  if (req.httpVersionMajor !== 1) return;
  const { complete } = req;
  const { sendDate } = res;
  Reflect.deleteProperty(req, 'complete');
  Reflect.deleteProperty(res, 'sendDate');
  req.complete = complete;
  res.sendDate = sendDate;
}

/** Other frameworks leave the prototypes alone, and are faster as they are. */
export function withSharedShapes(app: RequestListener): RequestListener {
  if (!('request' in app && 'response' in app)) return app;
  return (req, res) => {
    shareShapes(req, res);
    app(req, res);
  };
}
