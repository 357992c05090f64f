/** A secret that was fetched for a command, and so must be masked in its output. */
export interface Mask {
  /** The secret's reference. Safe to print. */
  readonly label: string;
  readonly value: Uint8Array;
}

/** All that obs adds for one command, with every secret fetched. */
export interface Handover {
  /** `null` unsets an inherited variable. */
  readonly variables: ReadonlyMap<string, string | null>;
  /** Each variable will hold the path of a private temporary file with this content. */
  readonly files: ReadonlyMap<string, Uint8Array>;
  readonly masks: readonly Mask[];
  /** Inherited variables that the command must not see. */
  readonly withheld: readonly string[];
  /** Never withheld or cleaned away, and an inherited value beats one in `variables`. */
  readonly kept: readonly string[];
  /** Inherit only basics such as PATH, HOME and TERM. */
  readonly cleanEnv: boolean;
  /** `auto` redacts the streams that are not a terminal. */
  readonly redact: "on" | "off" | "auto";
}
