export interface HookEvent<T = unknown> {
  /** Such as `task:completed`. */
  readonly name: string;
  /** ISO 8601. */
  readonly timestamp: string;
  readonly id: string;
  readonly payload: T;
  /** `system`, a plugin's name or an agent's ID. */
  readonly source: string;
}

export interface Verdict {
  /** Set if a gate stopped the event. */
  readonly veto?: { readonly by: string; readonly reason: string } | undefined;
  /** As the gates left it. */
  readonly payload: unknown;
}
