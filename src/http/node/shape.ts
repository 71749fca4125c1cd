import { IncomingMessage, type RequestListener, ServerResponse } from 'node:http';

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

/**
 * Other frameworks leave the prototypes alone, and are faster as they are. Express's are set here, ahead of it, because
 * a hash table that changes its prototype gets a class of its own again.
 */
export function withSharedShapes(app: RequestListener): RequestListener {
  const express = app as RequestListener & { readonly request?: object; readonly response?: object };
  if (!(express.request instanceof IncomingMessage && express.response instanceof ServerResponse)) return app;
  return (req, res) => {
    // A bridge to HTTP/2 has prototypes of its own.
    if (req.httpVersionMajor === 1) {
      Object.setPrototypeOf(req, express.request as object);
      Object.setPrototypeOf(res, express.response as object);
      shareShapes(req, res);
    }
    app(req, res);
  };
}
