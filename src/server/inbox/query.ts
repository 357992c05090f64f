import * as v from "valibot";

const SORTS = ["newest", "oldest", "agent"] as const;
export const PAGE_SIZE = 20;
const LARGEST_PAGE = 200;
const MOST_CHOICES = 200;
const DAY_MS = 86_400_000;
const TIME = "must be a date such as 2025-01-15, or a time such as 2025-01-15T10:30:00Z";

export interface InboxQuery {
  readonly search?: string | undefined;
  readonly sort?: (typeof SORTS)[number] | undefined;
  readonly sender?: readonly string[] | undefined;
  readonly category?: readonly string[] | undefined;
  readonly unread?: boolean | undefined;
  /** Both ends are included. */
  readonly from?: number | undefined;
  readonly to?: number | undefined;
  readonly before?: { readonly id: number } | { readonly time: number } | undefined;
  /** The page starts after this item in the order of `sort`, even if the item has been deleted. */
  readonly after?: { readonly time: number; readonly id: number; readonly sender: string } | undefined;
  readonly limit?: number | undefined;
  readonly offset?: number | undefined;
}

type Parameter<T> = v.GenericSchema<string | undefined, T | undefined>;

/** Treats an empty parameter, which forms send, as absent. `parse` returns undefined for text that it refuses. */
function parameter<T>(rule: string, parse: (text: string) => T | undefined): Parameter<T> {
  return v.optional(
    v.pipe(
      v.string(),
      v.description(`It ${rule}.`),
      v.check((text) => text === "" || parse(text) !== undefined, rule),
      v.transform((text) => (text === "" ? undefined : parse(text))),
    ),
  );
}

export function wholeParameter(least: number, most?: number): Parameter<number> {
  return parameter(`must be a whole number from ${least}${most ? ` to ${most}` : ""}`, (text) =>
    /^\d{1,15}$/.test(text) && Number(text) >= least && Number(text) <= (most ?? Infinity) ? Number(text) : undefined,
  );
}

export function limitParameter(): Parameter<number> {
  return wholeParameter(1, LARGEST_PAGE);
}

/** Accepts choices that are repeated or separated by commas. A name that itself has a comma still matches. */
export function choicesParameter(): v.GenericSchema<string[] | undefined, string[] | undefined> {
  return v.optional(
    v.pipe(
      v.array(v.string()),
      v.transform((given) => [...new Set(given.flatMap((each) => [each, ...each.split(",")]))].filter(Boolean)),
      v.check((names) => names.length <= MOST_CHOICES, `must have at most ${MOST_CHOICES} names`),
    ),
  );
}

/** Reads a time as UTC unless it has a zone. A bare date is that day's first moment or, with `end`, its last. */
function timeOf(text: string, end = false): number | undefined {
  const [, day, clock, zone = "Z"] = /^(\d{4}-\d\d-\d\d)(?:T([\d:.]+)(Z|[-+ ]\d\d:\d\d)?)?$/.exec(text) ?? [];
  const midnight = Date.parse(`${day}T00:00Z`);
  // Date.parse takes 30 February for a day in March.
  if (Number.isNaN(midnight) || new Date(midnight).toISOString().slice(0, 10) !== day) return undefined;
  if (clock === undefined) return end ? midnight + DAY_MS - 1 : midnight;
  // A + that was not escaped arrives as a space.
  const time = Date.parse(`${day}T${clock}${zone.replace(" ", "+")}`);
  return Number.isNaN(time) ? undefined : time;
}

function cursorOf(text: string): InboxQuery["before"] {
  if (/^\d{1,15}$/.test(text)) return { id: Number(text) };
  const time = timeOf(text);
  return time === undefined ? undefined : { time };
}

function positionOf(text: string): InboxQuery["after"] {
  const [, createdAt = "", id, sender = ""] = /^([^,]+),(\d{1,15}),(.*)$/s.exec(text) ?? [];
  const time = timeOf(createdAt);
  return time === undefined ? undefined : { time, id: Number(id), sender };
}

export function inboxQuery(): v.GenericSchema<unknown, InboxQuery> {
  return v.object({
    search: parameter("must have at most 200 characters", (text) => (text.length <= 200 ? text : undefined)),
    sort: parameter("must be newest, oldest or agent", (text) => SORTS.find((sort) => sort === text)),
    sender: choicesParameter(),
    category: choicesParameter(),
    unread: parameter("must be true or false", (text) => (/^(true|false)$/.test(text) ? text === "true" : undefined)),
    from: parameter(TIME, timeOf),
    to: parameter(TIME, (text) => timeOf(text, true)),
    before: parameter(`${TIME}, or a notification's ID`, cursorOf),
    after: parameter("must be the createdAt, id and sender of a notification, with commas between", positionOf),
    limit: limitParameter(),
    offset: wholeParameter(0),
  });
}
