import * as v from "valibot";
import { seldom, text } from "../platform/settings.ts";
import { parseHost } from "./hosts.ts";

/** This is an entry of `run.proxy`. */
export interface RuleSettings {
  readonly secret: string;
  readonly hosts: readonly string[];
  readonly methods?: readonly string[] | undefined;
  readonly paths?: readonly string[] | undefined;
  readonly header?: string | undefined;
  readonly query?: string | undefined;
}

export interface ProxySettings {
  /** Maps each variable to the rule for its placeholder. */
  readonly rules: ReadonlyMap<string, RuleSettings>;
  /** If this is set, a host that neither it nor a rule names is refused. */
  readonly egress: readonly string[] | undefined;
}

/** These say where a request goes or how it is framed, so a secret has no place in them. */
const STEERING_HEADER = /^(?:host|content-length|transfer-encoding|connection|upgrade|te|proxy-.*)$/i;

export function proxySettings(): v.ObjectEntries {
  return { proxy: seldom(() => v.record(v.string(), v.optional(rule()))), egress: seldom(() => v.array(host())) };
}

function host(): v.GenericSchema {
  const hostRule = "a host is HOST or HOST:PORT, with *. in front for subdomains, and has no scheme or path";
  return v.pipe(
    v.string(),
    v.check((each) => parseHost(each) !== undefined, hostRule),
  );
}

function rule(): v.GenericSchema {
  const method = v.pipe(v.string(), v.regex(/^[A-Za-z]+$/, "a method is one word, such as GET"));
  const path = v.pipe(v.string(), v.regex(/^[/*][^?#\s]*$/, "a path starts with /, and has no query and no space"));
  const header = v.pipe(
    v.string(),
    v.check((name) => /^[\w-]+$/.test(name) && !STEERING_HEADER.test(name), "this header cannot carry a secret"),
  );
  return v.strictObject({
    secret: text(),
    hosts: v.pipe(v.array(host()), v.nonEmpty("a rule needs at least one host")),
    methods: v.optional(v.pipe(v.array(method), v.nonEmpty("leave methods out to allow them all"))),
    paths: v.optional(v.pipe(v.array(path), v.nonEmpty("leave paths out to allow them all"))),
    header: v.optional(header),
    query: v.optional(text()),
  });
}

/** Says whether `next` surely allows every request that `earlier` does. */
export function allowsAllOf(next: ProxySettings | undefined, earlier: ProxySettings): boolean {
  const covers = (wide: readonly string[] | undefined, narrow: readonly string[] | undefined): boolean =>
    !wide || (narrow?.every((each) => wide.includes(each)) ?? false);
  const keeps = ([name, rule]: readonly [string, RuleSettings]): boolean => {
    const now = next?.rules.get(name);
    return (
      now?.secret === rule.secret &&
      (["header", "query"] as const).every((key) => rule[key] === undefined || rule[key] === now[key]) &&
      (["hosts", "methods", "paths"] as const).every((key) => covers(now[key], rule[key]))
    );
  };
  return covers(next?.egress, earlier.egress) && [...earlier.rules].every(keeps);
}
