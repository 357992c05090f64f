import { motoHarness } from "./moto-harness.ts";

export const harness = motoHarness("aws-ssm");
