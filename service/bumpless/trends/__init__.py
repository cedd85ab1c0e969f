"""From a historian's file to even time series. Nothing here estimates anything."""
