"""From a posterior to future rates: innovations, paths and judgement."""
