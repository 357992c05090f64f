import { declarations } from "../../hooks/catalogue/declarations.ts";
import { EXIT } from "../../platform/error-codes.ts";
import { toJson } from "../../platform/json.ts";
import { print } from "../../platform/stdio.ts";
import type { Invocation } from "../command.ts";

export async function run({ has }: Invocation): Promise<number> {
  print(has("json") ? `${toJson({ declarations: declarations() })}\n` : declarations());
  return EXIT.ok;
}
