import type { Rule } from '../../config/settings.js';
import type { Lifetime } from '../../core/entry.js';
import type { Reason } from '../../core/events/reasons.js';
import type { Fields } from './fields.js';
import type { Audience } from './request.js';

export interface PageResponse {
  readonly status: number;
  readonly headers: Fields;
}

export interface Circumstances {
  readonly rule: Rule;
  readonly audience: Audience;
  /** From `control()`. */
  readonly ttl: number | undefined;
  readonly requestedAt: number;
  readonly now: number;
}

export interface Refusal {
  readonly reason: Reason;
}

export interface Permission {
  readonly reason?: undefined;
  readonly lifetime: Lifetime;
  /** Its headers allow it to answer requests that have an Authorization header. */
  readonly servesAuthorized?: boolean;
}

export type Verdict = Refusal | Permission;
